def suits(problem):
    return False
