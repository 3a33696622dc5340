# What the Python side needs to call R safely.

package_version_of <- function(package) {
  if (suppressMessages(requireNamespace(package, quietly = TRUE))) {
    as.character(utils::packageVersion(package))
  }
}

# An error comes back as a value, so that R prints nothing and Python can word the message.
call_safely <- function(fun, arguments) {
  tryCatch(
    list(value = do.call(fun, arguments, quote = TRUE)),
    error = function(condition) list(error = conditionMessage(condition))
  )
}

# gss and assist can corrupt memory on awkward data, which would end the Python process too. So this
# calls a function of `script` in an R process of its own.
call_apart <- function(script, name, arguments) {
  exchange <- tempfile(fileext = ".rds")
  on.exit(unlink(exchange))
  saveRDS(list(script = script, name = name, arguments = arguments, libraries = .libPaths()), exchange)
  program <- "
    file <- commandArgs(TRUE); job <- readRDS(file); .libPaths(job$libraries); source(job$script)
    saveRDS(tryCatch(list(value = do.call(job$name, job$arguments)),
                     error = function(e) list(error = conditionMessage(e))), file)"
  runner <- tempfile(fileext = ".R")
  on.exit(unlink(runner), add = TRUE)
  writeLines(program, runner)
  system2(file.path(R.home("bin"), "Rscript"), shQuote(c(runner, exchange)), stdout = FALSE, stderr = FALSE)
  reply <- readRDS(exchange)
  if (!is.null(reply$error)) stop(reply$error)
  if (is.null(reply$value)) stop("the package crashed on this model; the native fit is not affected")
  reply$value
}
