#!lua flags=no-writes
return #roster()
