// What is typed into a box, to and from its JSON value. Text that is no plain number is sent as it is.

const PLAIN_NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

function readNumber(typed) {
  const text = typed.trim();
  if (!text) return undefined;
  const percent = text.replace(/\s*%$/, "");
  if (percent !== text && PLAIN_NUMBER.test(percent)) return Number((percent / 100).toPrecision(15));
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

/** In a box that is marked %, the sign may be left out. */
function readPercent(text) {
  return readNumber(PLAIN_NUMBER.test(text.trim()) ? `${text}%` : text);
}

const lines = (text) => text.split(/[;\n]/).filter((line) => line.trim());
const writeList = (items) => [items ?? []].flat().join(", ");

export const TEXT = {
  number: { read: readNumber, write: (value) => String(value ?? "") },
  list: { read: readList, write: writeList },
  percent: {
    read: readPercent,
    write: (share) =>
      String(typeof share === "number" ? Number((100 * share).toPrecision(15)) : (share ?? "")),
  },
  text: { read: (text) => text || undefined, write: (value) => String(value ?? "") },
  matrix: {
    read: (text) => lines(text).map(readList),
    write: (rows) => [rows ?? []].flat().map(writeList).join("\n"),
  },
};
