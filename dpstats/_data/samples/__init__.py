"""How the samples of one test are brought into line."""
