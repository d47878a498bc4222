# R's tt(), and the most memory that R's heap held for it. `timed` is in peers.R.
peer_changing <- function(data) {
  before <- sum(gc(reset = TRUE)[, 2])
  answer <- timed(list(coef = unname(coef(
    coxph(Surv(time, status) ~ x + z + tt(x), data, tt = function(x, t, ...) x * log(t))
  ))))
  after <- gc()
  c(answer, bytes = (sum(after[, ncol(after)]) - before) * 2^20)
}
