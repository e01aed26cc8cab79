# Time one of quantreg's methods. Called by peers.py, as
#   Rscript quantreg.R FILE METHOD ROWS COLUMNS REPEATS SECONDS LAMBDA RESAMPLES TAU...
# FILE holds doubles: y, then X column by column. Prints the best time in seconds, then the
# intercept and the coefficients of each fit. Starting R and reading the data are not timed.
suppressMessages(library(quantreg))
set.seed(0)

args <- commandArgs(trailingOnly = TRUE)
labels <- c("n", "m", "repeats", "seconds", "lambda", "resamples")
number <- as.list(setNames(as.numeric(args[3:8]), labels))
tau <- as.numeric(args[-(1:8)])
data <- matrix(readBin(args[1], "double", number$n * (number$m + 1)), number$n)
y <- data[, 1]
x <- cbind(1, data[, -1])
# A bootstrap is given the fit to all the rows, which it prints before its resamples.
centre <- if (number$resamples) rq.fit.fnb(x, y, tau)$coefficients

method <- list(
  lasso = function() rq.fit.lasso(x, y, tau, lambda = number$lambda)$coefficients,
  br = function() rq.fit.br(x, y, tau)$coefficients,
  fn = function() rq.fit.fnb(x, y, tau)$coefficients,
  pfn = function() rq.fit.pfn(x, y, tau)$coefficients,
  pfnb = function() rq.fit.pfnb(x, y, tau)$coefficients,
  pxy = function() t(boot.rq(x, y, tau, number$resamples, "pxy", coef = centre)$B),
  pwxy = function() t(boot.rq.pwxy(x, y, tau, centre, number$resamples)$B)
)[[args[2]]]

# Sys.time() counts microseconds, where system.time() counts milliseconds.
times <- numeric(0)
while (length(times) == 0 || (length(times) < number$repeats && sum(times) < number$seconds)) {
  start <- Sys.time()
  fits <- method()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf("%.17g", c(min(times), centre, fits)), sep = "\n")
