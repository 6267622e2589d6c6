# Read on every run: a run that was killed resumes, and a failed job shows its log.
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
