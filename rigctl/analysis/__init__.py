"""From counts to spectra, using the run file alone.

tally --moments--> error vector --corrections--> signals --estimators--> estimate
"""
