// Lays out JSON for reading. It works on the text, since parsing would round large numbers.

const TOKENS = /"(?:[^"\\]|\\.)*"?|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;
const MAX_INDENT = 16;

/** @param {string} text */
export function isJson(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Gives `null` unless `text` is an object or an array, or if `isCut`, the start of one. @param {string} text */
export function indentJson(text, isCut = false) {
  const fits = isCut
    ? /^\s*(\{\s*"|\[\s*([[{"]|-?[\d.]+,))/.test(text)
    : /^\s*[{[]/.test(text) && isJson(text);
  if (!fits) return null;
  let depth = 0;
  const newLine = () => `\n${"  ".repeat(Math.max(0, Math.min(depth, MAX_INDENT)))}`;
  const tokens = (text.match(TOKENS) ?? []).map((token) => {
    if (token === "{" || token === "[") {
      depth++;
      return token + newLine();
    }
    if (token === "}" || token === "]") {
      depth--;
      return newLine() + token;
    }
    if (token === ",") return token + newLine();
    return token === ":" ? ": " : token;
  });
  return tokens.join("");
}
