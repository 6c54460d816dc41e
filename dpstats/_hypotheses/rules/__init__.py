"""The rules test: do many people have a row that breaks a rule?"""
