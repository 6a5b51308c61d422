#!lua flags=allow-oom
-- ARGV: stream, generation, job.
dequeue()
