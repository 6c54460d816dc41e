"""The audits of a privacy claim, which read nothing private."""
