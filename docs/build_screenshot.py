"""Take view.png, the picture of the live view. It needs Chromium and the extra `test`."""

import sys
from pathlib import Path

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "tests"))

if __name__ == "__main__":
    from support.browser import chromium, opened, serving, session_of

    with chromium() as browser, serving(session_of(DOCS.parent / "examples/hold.yaml")) as address:
        page = opened(browser, address)
        page.locator("#to").select_option("compensated")
        page.wait_for_selector("main[aria-busy=false]")
        page.screenshot(path=DOCS / "view.png")
