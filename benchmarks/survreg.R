# Usage: Rscript survreg.R FILE SETS ROWS
# Times survreg with standard errors on each data set; prints the median seconds and the last answer.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
sets <- as.integer(arguments[2])
rows <- as.integer(arguments[3])
file <- file(arguments[1], "rb")
seconds <- numeric(sets)
for (set in seq_len(sets)) {
  frame <- as.data.frame(matrix(readBin(file, "double", 3 * rows), rows, dimnames = list(NULL, c("hours", "failed", "x"))))
  start <- Sys.time()
  fit <- survreg(Surv(hours, failed) ~ x, frame, dist = "weibull")
  errors <- sqrt(diag(vcov(fit)))
  seconds[set] <- as.numeric(Sys.time() - start, units = "secs")
}
close(file)
cat(sprintf("%.12g", c(median(seconds[-1]), coef(fit)[2], errors[2], fit$scale)))
