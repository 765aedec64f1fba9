# Usage: Rscript survreg.R FILE SETS ROWS [TERMS]
# Times survreg with standard errors on each data set; prints the median seconds and the last answer.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
sets <- as.integer(arguments[2])
rows <- as.integer(arguments[3])
model <- as.formula(paste("Surv(hours, failed) ~", if (is.na(arguments[4])) "x" else arguments[4]))
names <- all.vars(model)
file <- file(arguments[1], "rb")
seconds <- numeric(sets)
for (set in seq_len(sets)) {
  frame <- as.data.frame(matrix(readBin(file, "double", length(names) * rows), rows, dimnames = list(NULL, names)))
  if ("material" %in% names) frame$material <- factor(frame$material)
  start <- Sys.time()
  fit <- survreg(model, frame, dist = "weibull")
  errors <- sqrt(diag(vcov(fit)))
  seconds[set] <- as.numeric(Sys.time() - start, units = "secs")
}
close(file)
cat(sprintf("%.12g", c(median(seconds[-1]), coef(fit)[2], errors[2], fit$scale)))
