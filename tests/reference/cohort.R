# Makes cohort.csv, and the same rows in two formats that Python cannot write. Needs haven.
set.seed(1)
n <- 40
cohort <- data.frame(
  time = round(rexp(n, 0.1), 2) + 0.01, status = rbinom(n, 1, 0.8), dose = round(rnorm(n, 5), 2),
  arm = sample(c("contrôle", "traité"), n, TRUE), centre = rep(1:8, 5)
)
write.csv(cohort, "cohort.csv", row.names = FALSE)
haven::write_sas(cohort, "cohort.sas7bdat")
saveRDS(tibble::as_tibble(transform(cohort, arm = factor(arm))), "cohort.rds")
