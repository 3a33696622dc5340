# Writes the R files that tests/files reads. Run it in this folder, in a UTF-8 locale.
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

# As haven, hms and lubridate write them; none of these packages is needed.
labelled <- function(x, labels, ...) {
  structure(x, labels = labels, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
}
x <- 1:12
survey <- structure(list(
  x = x,
  y = labelled(c(sin(1:9), 99, -8, -9), c(refused = 99), na_values = 99, na_range = c(-Inf, -8)),
  region = labelled(rep(c(4, 1, 2, 3), 3), c(north = 1, south = 2, other = 3, other = 4)),
  age = labelled(c(20:30, 90), c(`90 or more` = 90)),
  arm = addNA(factor(rep(c("a", "b"), 6))),
  answer = addNA(factor(rep(c("a", "b", NA), 4))),
  town = rep(c("K\xf6ln", "Graz"), 6),
  code = as.character(x %% 2),
  clock = structure(5400 * x, units = "secs", class = c("hms", "difftime")),
  wait = as.difftime(x + 0.5, units = "hours"),
  period = structure(x + 0, minute = x * 0, hour = x + 0, day = x * 0, month = x * 0, year = x * 0, class = "Period"),
  stamp = 20200120L + 100L * (x - 1L) - x %% 3L,
  sorted = sort(x / 4)
), class = "data.frame", row.names = c(NA, -12L))
saveRDS(survey, "survey.rds", compress = "xz")
saveRDS(cbind(x = x, y = sin(x)), "matrix.rds", ascii = TRUE, compress = FALSE)
saveRDS(ts(sin(x), start = c(2000, 2), frequency = 4), "ts.rds", compress = "bzip2")
saveRDS(ts(cbind(y = sin(x), z = x), start = c(2000, 2), frequency = 4), "mts.rds", version = 2)
saveRDS(list(x = x, y = sin(x), long = 1:2e9), "sequence.rds")

# Hourly through both of New York's clock changes in 2024, and one missing time.
seconds <- c(1710046800 + 3600 * 0:3, 1730606400 + 3600 * 0:3, NA)
zones <- data.frame(y = 1:9, york = .POSIXct(seconds, "America/New_York"),
                    three = .POSIXct(seconds, c("America/New_York", "EST", "EDT")),
                    posix = .POSIXct(seconds, "UTC+3"), utc = .POSIXct(seconds, "UTC"),
                    empty = .POSIXct(seconds, ""), bare = .POSIXct(seconds),
                    unknown = .POSIXct(seconds, "Mars/Olympus"), day = as.Date("2024-03-10"))
zones$fields <- as.POSIXlt(zones$york)
zones$parsed <- strptime(format(zones$york), "%Y-%m-%d %H:%M:%S")
series <- structure(matrix(1:8), class = c("xts", "zoo"),
                    index = structure(seconds[1:8], tzone = "America/New_York", tclass = c("POSIXct", "POSIXt")))
save(zones, series, file = "zones.rda")
