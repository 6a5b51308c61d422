#!lua flags=allow-oom
redis.call('SET', fit_result, result)
redis.call('HSET', meta, 'job_outcome', outcome, 'job_started', 1)
redis.call('SPUBLISH', to_worker, 'look ' .. job.generation)
