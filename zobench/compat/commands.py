"""The commands that made the results folders of zobench 0.1, 0.2 and the first 0.3.0, which kept no files."""

from zobench.config.yaml_files import Config


def upgrade_command(record: Config) -> Config:
    """Return an old entry of the manifest's history in today's form.

    It did not say how its command ended, and has no copies of files.
    """
    names = ", ".join(sorted(name for name in record["data_checksums"] if ":" not in name))
    listing = f" ({names})" if names else ""
    why = (
        f"zobench {dict(record['versions']).get('zobench')} kept no configs, code or data. Whatever the command "
        f"names{listing} is taken from the working folder, so work in the folder where it was given."
    )
    return record | {"ended": "done", "why_none_kept": why}
