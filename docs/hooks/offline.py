"""The MkDocs hook that lets the search work in a site opened from the disk, with no network.

A browser starts no worker from a `file:` address. Material's remedy is a script from a CDN, which it leaves out if a
script of that name is listed already. Ours starts the worker from a copy of its source.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

SCRIPT = "assets/iframe-worker.js"
SOURCE = """if (location.protocol === "file:") {
  window.Worker = class extends Worker {
    constructor() { super(URL.createObjectURL(new Blob([%s], {type: "text/javascript"}))); }
  };
}
"""


@event_priority(100)
def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [SCRIPT]


def on_post_build(config: MkDocsConfig) -> None:
    [worker] = Path(config.site_dir).glob("assets/javascripts/workers/search.*.min.js")
    Path(config.site_dir, SCRIPT).write_text(SOURCE % json.dumps(worker.read_text("utf-8")), "utf-8")
