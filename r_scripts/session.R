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
