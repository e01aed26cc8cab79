# Time one lasso fit by quantreg. Called by peers.py, as
#   Rscript quantreg.R FILE ROWS COLUMNS TAU LAMBDA REPEATS SECONDS
# FILE holds doubles: y, then X column by column. Prints the best time in seconds, then the
# intercept and the coefficients. Starting R and reading the data are not timed.
suppressMessages(library(quantreg))

args <- commandArgs(trailingOnly = TRUE)
number <- as.list(setNames(as.numeric(args[-1]), c("n", "m", "tau", "lambda", "repeats", "seconds")))
data <- matrix(readBin(args[1], "double", number$n * (number$m + 1)), number$n)
y <- data[, 1]
x <- cbind(1, data[, -1])

# Sys.time() counts microseconds, where system.time() counts milliseconds.
times <- numeric(0)
while (length(times) == 0 || (length(times) < number$repeats && sum(times) < number$seconds)) {
  start <- Sys.time()
  fit <- rq.fit.lasso(x, y, tau = number$tau, lambda = number$lambda)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf("%.17g", c(min(times), fit$coefficients)), sep = "\n")
