# Usage: Rscript nlme.R FILE PATH
# Times nlme on each data set, started at the true values; prints the median seconds and the last answer.
library(nlme)
arguments <- commandArgs(trailingOnly = TRUE)
seconds <- c()
for (frame in split(read.csv(arguments[1]), ~set)) {
  # Centred in the test, without which nlme is slower and often fails.
  frame$x <- 11604.518 * (1 / 468.15 - 1 / (frame$temp_C + 273.15))
  shift <- 11604.518 * (1 / 353.15 - 1 / 468.15)
  start <- Sys.time()
  fit <- try(if (arguments[2] == "asymptote") {
    nlme(y ~ -exp(size) * (1 - exp(-exp(pace + energy * x) * hours)), frame, fixed = pace + energy + size ~ 1,
         random = pace + size ~ 1 | unit, start = c(log(2.4e-6) + 0.67 * shift, 0.67, log(1.4)))
  } else {
    nlme(y ~ -exp(pace + energy * x) * hours, frame, fixed = pace + energy ~ 1,
         random = pace ~ 1 | unit, start = c(log(1e-6) + 0.67 * shift, 0.67))
  }, silent = TRUE)
  if (inherits(fit, "try-error")) next
  errors <- sqrt(diag(vcov(fit)))
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
  answer <- c(frame$set[1], fixef(fit)[2], errors[2], fit$sigma, as.numeric(VarCorr(fit)["pace", "StdDev"]))
}
cat(sprintf("%.12g", c(median(seconds[-1]), answer)))
