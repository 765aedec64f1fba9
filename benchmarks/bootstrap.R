# Usage: Rscript bootstrap.R FILE 1 ROWS
# The quickest bootstrap that survival offers: survreg.fit itself, with random weights, started at the estimate.
# Prints the seconds for each refit, then the mean and the standard deviation of the activation energy.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[3])
columns <- matrix(readBin(arguments[1], "double", 3 * rows), rows)
x <- cbind(1, columns[, 3] - mean(columns[, 3]))
y <- cbind(log(columns[, 1]), columns[, 2])
control <- survreg.control()
offset <- numeric(rows)
refit <- function(weights, init) {
  survreg.fit(x, y, weights, offset, init, control, survreg.distributions$extreme, 0, 1, 0, NULL)$coefficients
}
estimate <- refit(rep(1, rows), NULL)
set.seed(1)
start <- Sys.time()
energies <- vapply(seq_len(5000), function(i) refit(rexp(rows), estimate)[2], 0)
cat(sprintf("%.12g", c(as.numeric(Sys.time() - start, units = "secs") / 5000, mean(energies), sd(energies))))
