// What is typed into a box, to and from its JSON value. Text that is no plain number is sent as it is.

const PLAIN_NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

function readNumber(typed) {
  const text = typed.trim();
  if (!text) return undefined;
  return PLAIN_NUMBER.test(text) && Number.isFinite(Number(text)) ? Number(text) : text;
}

// A comma between two digits may be a decimal mark, unless it is the only separator or both sides have points.
function itemsOf(text) {
  const hasOtherSeparator = /[;\n]|,\s|\d\s+[\d.]/.test(text.trim());
  return text.split(hasOtherSeparator ? /[;\n]|,(?!\d)|(?<=\.\d+),/ : ",").filter((item) => item.trim());
}

function readList(text) {
  // A space separates items, but not a number from its unit.
  return itemsOf(text).flatMap((item) =>
    item
      .trim()
      .split(/(?<!\/)\s+(?=[-+.\d])/)
      .map(readNumber),
  );
}

function readPair(item) {
  const [, key, value] = item.match(/^\s*([^:=\s]*)\s*[:=]?(.*)$/s);
  return [key, readNumber(value) ?? ""];
}

function readJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim() || undefined;
  }
}

const lines = (text) => text.split(/[;\n]/).filter((line) => line.trim());
const writeList = (items) => [items ?? []].flat().join(", ");

export const TEXT = {
  number: { read: readNumber, write: (value) => String(value ?? "") },
  list: { read: readList, write: writeList },
  json: {
    read: readJson,
    write: (value) =>
      typeof value === "string" ? value : JSON.stringify(value ?? [], null, 1).replace(/\n */g, " "),
  },
  matrix: {
    read: (text) => lines(text).map(readList),
    write: (rows) => [rows ?? []].flat().map(writeList).join("\n"),
  },
  pairs: {
    read: (text) => Object.fromEntries(itemsOf(text).map(readPair)),
    write: (pairs) =>
      Object.entries(pairs ?? {})
        .map(([key, value]) => `${key}: ${value}`)
        .join("\n"),
  },
};
