from .zresiduals import Doubts
def doubts_about(estimate, method):
    return Doubts()
