"""The paper's experiments: their settings (`panels`), their data, the runs, and the tables and figures."""
