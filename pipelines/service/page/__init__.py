"""The parts from which `overview` makes the operator's page.

`status_words` says what the equipment is known to do, `explanations` why, and `upcoming` what comes next.
`past_days` keeps the days that have ended, and their savings.
"""
