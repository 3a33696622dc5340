# Writes the R files that test_command_line.py reads. Run it in this folder, in a UTF-8 locale.
rows <- 0:23
trial <- data.frame(
  day = as.Date("2024-01-03") + 5 * rows,
  dose = ifelse(rows == 4, NA, (rows * 7) %% 11 + 0.25),
  site = factor(c("Köln", "Graz", "Zürich")[rows %% 3 + 1]),
  `größe` = round(3000 * sin(rows^2) + 100 * rows, 2)
)
saveRDS(trial, "trial.rds")
trial$site <- as.character(trial$site)
class(trial) <- c("tbl_df", "tbl", "data.frame")
other <- data.frame(a = 1:3)
save(other, trial, file = "trial.rda")

odd <- data.frame(x = 1:12, y = ts(sin((1:12)^2), start = 5), region = c("NA", "EU"),
                  code = c("1.1", "1.10", "2"), count = c(1:11, NA))
odd$scaled <- scale(odd$x)
odd$when <- as.POSIXlt(as.Date("2024-01-01") + 1:12)
odd$pair <- cbind(1:12, 1:12)
helper <- function(x) x
line <- lm(y ~ x, odd)
save(helper, line, odd, file = "workspace.rda")
