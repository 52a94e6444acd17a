# Makes panel.csv, and clubSandwich's answers for it. In this folder:  Rscript make.R
library(clubSandwich)

set.seed(1)
state <- rep(1:14, c(1, 2, 3, 4, 5, 6, 6, 7, 8, 9, 11, 13, 20, 35))
n <- length(state)
panel <- data.frame(state = state, year = sample(1:9, n, replace = TRUE))
panel$county <- 10 * state + (seq_len(n) %% 2) * (state > 6)
panel$treated <- as.numeric(state %in% c(4, 9, 13))
panel$policy <- panel$treated * (panel$year > 4)
panel$x <- round(rnorm(n) + rnorm(14)[state], 3)
panel$z <- round(rexp(n), 3)
panel$y <- round(panel$x + panel$policy + rnorm(14)[state] + rnorm(9)[panel$year] + rnorm(n), 3)
write.csv(panel, "panel.csv", row.names = FALSE)

answers <- function(right, terms) {
  fit <- lm(as.formula(paste("y ~", gsub("C(", "factor(", right, fixed = TRUE))), panel)
  cr2 <- function(by) vcovCR(fit, cluster = by, type = "CR2")
  v <- cr2(panel$state)
  single <- coef_test(fit, v, test = "Satterthwaite", coefs = terms)
  gap <- matrix((names(coef(fit)) == terms[1]) - (names(coef(fit)) == terms[2]), 1)
  contrast <- linear_contrast(fit, v, gap)
  joint <- Wald_test(fit, constrain_zero(terms), v, test = "HTZ")
  by_year <- cr2(panel$year)
  two_way <- as.matrix(v) + as.matrix(by_year) - as.matrix(cr2(paste(panel$state, panel$year)))
  list(
    right = right, terms = terms, se = single$SE, df = single$df_Satt, p = single$p_Satt,
    contrast = c(contrast$SE, contrast$df), joint = c(joint$Fstat, joint$df_denom, joint$p_val),
    two_way = unname(two_way),
    df_by_year = coef_test(fit, by_year, test = "Satterthwaite", coefs = terms)$df_Satt
  )
}

found <- list(
  answers("treated + x + z", c("treated", "x", "z")),
  answers("policy + x + z + C(state) + C(year)", c("policy", "x", "z")),
  answers("x + z + C(county)", c("x", "z"))
)
found[[2]]$two_way <- found[[3]]$two_way <- NULL
writeLines(jsonlite::toJSON(found, digits = 12, auto_unbox = TRUE, pretty = TRUE), "answers.json")
