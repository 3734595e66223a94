"""Looks at files that no site file describes yet, and works out which series they hold.

`sources` groups the files, `channels` splits them into columns and labelled rows, `names` and `evidence` say
what a channel's words and values show, `naming` gives it a role, `summing` joins registers and phases into
`meters`, `roles` picks a meter for each series, and `settings` finds the keys with which to read it.
"""
