// The light and dark switch. This is not a module, so that it runs before the first paint.
{
  const STORED = "wane.theme";
  const root = document.documentElement;
  try {
    root.dataset.theme = localStorage.getItem(STORED) ?? "system";
  } catch {
    root.dataset.theme = "system";
  }

  addEventListener("DOMContentLoaded", () => {
    const choice = /** @type {HTMLSelectElement} */ (document.getElementById("theme"));
    choice.value = root.dataset.theme ?? "system";
    choice.onchange = () => {
      root.dataset.theme = choice.value;
      try {
        localStorage.setItem(STORED, choice.value);
      } catch {
        // Storage is switched off, so the choice lasts until the page is closed.
      }
    };
  });
}
