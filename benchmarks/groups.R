# Usage: Rscript groups.R FILE GROUPS UNITS
# survreg.fit itself on each group's rows. Prints the seconds for the quicker of two loops, then each group's
# activation energy, its standard error and sigma; NaN where it did not converge.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
groups <- as.integer(arguments[2])
units <- as.integer(arguments[3])
columns <- matrix(readBin(arguments[1], "double", 3 * groups * units), groups * units)
control <- survreg.control()
weights <- rep(1, units)
offset <- numeric(units)
one <- function(group) {
  own <- columns[(group - 1) * units + seq_len(units), ]
  x <- cbind(1, own[, 3] - mean(own[, 3]))
  y <- cbind(log(own[, 1]), own[, 2])
  fit <- survreg.fit(x, y, weights, offset, NULL, control, survreg.distributions$extreme, 0, 1, 0, NULL)
  if (fit$iter >= control$iter.max || !(fit$var[2, 2] > 0)) return(rep(NaN, 3))
  c(fit$coefficients[2], sqrt(fit$var[2, 2]), exp(fit$coefficients[3]))
}
seconds <- Inf
for (round in 1:2) {
  start <- Sys.time()
  answers <- suppressWarnings(vapply(seq_len(groups), one, numeric(3)))
  seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf("%.12g", c(seconds, answers)))
