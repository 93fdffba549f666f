"""From counts to an answer, using the run file alone.

counts -> checks -> signals -> estimators ----------> estimate -> meaning
                            -> readings -> fit ----->
"""
