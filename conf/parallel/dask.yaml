backend: dask
address: null  # of the scheduler, such as tcp://127.0.0.1:8786
timeout: 30    # seconds to wait for the scheduler, and for a worker
