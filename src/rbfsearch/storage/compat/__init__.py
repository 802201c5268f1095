"""Open what earlier releases saved. Nothing here is used to write.

old_names    Lets `pickle` find the internal modules and classes that have moved or are gone.
old_pickles  Turns the attributes that release 0.1.0 pickled into today's state.
old_choices  Matches the choices in a run that release 0.1.0 began to those of a given space.
"""
