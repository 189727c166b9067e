"""Methods that need no tuning: `auto`, its gradient search, `surrogate` and `response`."""
