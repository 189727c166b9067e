"""What a run used: its code and files, the check that they are unchanged, their copies, and `zobench rerun`.

- Code: `engine` hashes zobench's own, and `sources`, `loading` and `imports` find and hash the user's.
- Files: `audit_hook` and `watching` see which ones the user's code reads, and `files` makes their names and checksums.
- Reuse: `revisions` decides whether stored runs of the `components` still hold, by `replay` and `mentions`.
- Copies: `recording` writes a command into the manifest, `keeping` copies its files, and `kept` lists them.
- Reruns: `rerun` repeats the `past_commands`, each in a `rerun_tree`, and `differences` compares the results.
"""
