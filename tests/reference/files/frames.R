# Makes frames.RData and the kinship files: the kinds of column that only R can write.
library(survival)
d <- read.csv("clean.csv")
gaps <- c(4, 21, 42)
start <- as.Date("2019-01-01") + (seq_len(nrow(d)) * 37) %% 365
midnight <- function(day) as.POSIXct(format(day), tz = "Europe/Berlin")
labelled <- function(x, ...) structure(x, class = c("haven_labelled_spss", "haven_labelled"), ...)

d$y <- Surv(d$time, d$status)
d$late <- Surv(d$time / 4, d$time, d$status)
d$visits <- Surv(ifelse(d$age < 45, NA, d$time), ifelse(d$status | d$age < 45, d$time + 9, NA), type = "interval2")
d$m <- cbind(a = d$age, b = d$arm == "placebo")
d$scaled <- scale(d$age, scale = FALSE)
d$nested <- data.frame(p = d$age, q = d$arm)
d$listed <- lapply(d$age, seq_len)
d$with_na <- addNA(factor(replace(d$arm, d$arm == "placebo", NA)))
d$errors <- factor(replace(d$arm, gaps, "#VALUE!"))
d$digits <- as.character(replace(as.integer(factor(d$site)), gaps, NA))
d$began <- start
d$ended <- start + d$time
d$began_at <- midnight(d$began)
d$ended_at <- midnight(d$ended)
d$ended_lt <- as.POSIXlt(d$ended_at)
d$seconds <- as.difftime(d$time * 86400, units = "secs")
d$ranged <- labelled(replace(d$age, gaps, 997:999), na_range = c(990, Inf))
d$worded <- labelled(replace(d$arm, gaps, "refused"), na_values = "refused")
d$coded <- labelled(replace(d$age, gaps, 999), labels = c(Unknown = 999))
d$vital <- labelled(2 - d$status, labels = c(Dead = 1, Alive = 2))
early <- d[1:60, c("time", "status", "age", "arm", "site")]
helper <- function(x) x + 1
save(d, early, helper, file = "frames.RData", compress = "xz")

ids <- c("007", "7", "12")
k <- matrix(c(1, 0.5, 0, 0.5, 1, 0.125, 0, 0.125, 1), 3, dimnames = list(ids, ids))
saveRDS(k, "kinship-matrix.rds")
saveRDS(as.data.frame(k), "kinship-frame.rds")
sparse <- Matrix::Matrix(k, sparse = TRUE)
save(sparse, file = "kinship.RData")
