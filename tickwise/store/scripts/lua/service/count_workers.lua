#!lua flags=no-writes
return #roster(workers) + #roster(KEYS[#KEYS])
