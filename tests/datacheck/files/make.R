# Writes the two R files beside it: Rscript make.R
hawks <- data.frame(ID = c("007", "7"), birth = c(1990L, NA), sex = factor(c("m", "f")),
                    seen = as.Date(c("2010-04-03", NA)))
grid <- matrix(1:4, 2)
saveRDS(hawks, "hawks.rds")
save(hawks, grid, file = "study.RData")
