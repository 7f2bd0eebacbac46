# Writes the files beside it: Rscript make.R, with R 4 in a UTF-8 locale.
study <- data.frame(T = 1:24 %% 2, level = factor(c(10, 20, 30)))
study$Y <- 24:1
study$sorted <- sort(24:1 + 0.5)
study$text <- c("größe", "a b?", iconv("café", "UTF-8", "latin1"), "c\\?")
study$spelled <- as.character(1:24 / 4)
native <- gzfile("native.rds", "wb")
invisible(serialize(study, native, xdr = FALSE))
close(native)

model <- glm(T ~ sorted, binomial, study)
compiled <- compiler::cmpfun(function(x) for (i in x) if (i > 1) print(function(y) y))
others <- list(
  as.raw(0:20), 1i, sum, expression(a + b), 1:2e9, new("externalptr"), new.env(),
  asNamespace("stats"), .BaseNamespaceEnv, getClass("numeric"), reformulate(rep("x", 1500), "y")
)
for (i in 1:1100) assign(paste0("n", i), NULL)
save(list = ls(), file = "binary.RData", compress = "xz")
save(list = ls(), file = "ascii.RData", ascii = TRUE, compress = "xz")
