"""People who differ: their groups, who meets whom, and the columns that follow each group."""
