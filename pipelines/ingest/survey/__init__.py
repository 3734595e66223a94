"""Works out which series a set of unknown files holds, so that `morrow init` can write a site file.

`findings.survey` runs these modules in order:

    sources    groups the files' tables into histories
    channels   splits each into channels: a numeric column, within rows of one label
    naming     gives each channel a role, such as load, bought or solar
    summing    adds registers and phases into `meters`
    roles      ranks the meters for each series
    settings   finds the site-file keys with which to read the best one

They judge a channel by the words of its name (`names`) and by the statistics of its values (`evidence`).
"""
