"""Working the service's page in a browser, as a person would."""

import json

from selenium.webdriver.support.ui import Select, WebDriverWait

# A file that is dropped on the page, rather than chosen.
_DROP = """
const dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([arguments[1]], arguments[0]));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
"""
_SHOWN = """const found = document.querySelector(arguments[0]);
    return document.readyState === "complete" && found?.checkVisibility() && found.innerText"""
_FILES = """return Object.fromEntries([...document.querySelectorAll("#files > li")].map((file) =>
    [file.querySelector("strong").textContent,
     [file.id, file.querySelector("select").selectedOptions[0].text]]))"""


class Page:
    def __init__(self, browser, service):
        self.browser, self.service = browser, service
        browser.get(service.url)
        browser.execute_script("localStorage.clear()")
        browser.refresh()

    def __getitem__(self, selector):
        return self.browser.find_element("css selector", selector)

    def wait(self, condition):
        return WebDriverWait(self.browser, 240, 0.03).until(lambda _: condition())

    def until(self, selector, words=""):
        """Wait until an element shows these words, and return all that it shows."""

        def found():
            text = self.browser.execute_script(_SHOWN, selector)
            return text and words in text and text

        return self.wait(found)

    def settle(self):
        """Wait for the service's answers about the files, each of which replaces the controls."""
        self.wait(lambda: self["#options"].get_dom_attribute("aria-busy") != "true")

    def add(self, *paths, wait=True):
        self.until("#drop")
        self["#chooser"].send_keys("\n".join(map(str, paths)))
        self.until("#files", paths[-1].stem)
        if wait:
            self.settle()

    def drop(self, name, text):
        self.until("#drop")
        self.browser.execute_script(_DROP, name, text)
        self.until("#files", name)
        self.settle()

    def uses(self):
        return {name: use for name, (_, use) in self.browser.execute_script(_FILES).items()}

    def card(self, name):
        """Return the selector of a file in the list."""
        return f"#{self.browser.execute_script(_FILES)[name][0]}"

    def use(self, name, label):
        Select(self[f"{self.card(name)} select"]).select_by_visible_text(label)
        self.settle()

    def remove(self, name):
        self[f"{self.card(name)} button"].click()
        self.settle()

    def pick(self, name, value):
        self.until("#drop")
        Select(self["#tool" if name == "tool" else f"#option-{name}"]).select_by_value(value)
        self.settle()

    def fill(self, name, value, prefix="#option", fold="#more"):
        """Set an option of any kind, and fold the further options away again."""
        selector = f"{prefix}-{name}"
        if is_folded := not self[selector].is_displayed():
            self._reach(fold).click()
        if self[selector].tag_name == "fieldset":
            for item in value:
                self._reach(f"{selector} [value='{item}']").click()
        elif self[selector].tag_name == "select":
            word = {True: "yes", False: "no"}[value] if isinstance(value, bool) else value
            Select(self._reach(selector)).select_by_value(word)
        elif value is True:
            self._reach(selector).click()
        else:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            self._reach(selector).send_keys(text, "\t")
        self.settle()
        if is_folded:
            self._reach(fold).click()
            self.wait(
                lambda: self.browser.execute_script(
                    _SHOWN, f".field:has({selector}), fieldset{selector}"
                )
            )

    def read_with(self, file, name, value):
        self.fill(name, value, self.card(file), f"{self.card(file)}-reading")

    def value(self, name):
        return self[f"#option-{name}"].get_property("value")

    def refusal(self):
        self["#run"].click()
        return self.until("#run-error")

    def run(self):
        """Run the tool, and return its result.json."""
        self["#run"].click()
        assert self.until("#result:not([hidden]) h2, #run-error:not(:empty)") == "3. The report"
        return json.loads(self.download("result.json"))

    def download(self, file):
        link = self[f"a[download='{file}']"].get_dom_attribute("href")
        return self.service.call("GET", link).content

    def job(self):
        self.wait(lambda: "#job=" in self.browser.current_url)
        return self.browser.current_url.partition("#job=")[2]

    def _reach(self, selector):
        """Scroll a control clear of the Run bar."""
        self.browser.execute_script(
            "arguments[0].scrollIntoView({block: 'center'})", self[selector]
        )
        return self[selector]
