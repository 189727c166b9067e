"""What a run used: its code and files, the check that they are unchanged, their copies, and `zobench rerun`.

- Code: `engine` hashes zobench's own, and `sources`, `loading` and `imports` find and hash the user's.
- Files: `watching` sees which ones the user's code reads, and `files` names them and makes their checksums.
- Reuse: `revisions` decides whether stored runs still hold, with the help of `replay` and `mentions`.
- Copies: `recording` writes a command into the manifest, `keeping` copies its files, and `kept` lists them.
- Reruns: `rerun` repeats the `past_commands`, each in a `rerun_tree`, and `differences` compares the results.
"""
