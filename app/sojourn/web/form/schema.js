// Reads a model's JSON schema as the few kinds of field that the form can draw.

import { capitalized } from "../core/format.js";
import { fieldName } from "../core/words.js";

/** A schema node as {kind, hint, ...}. Children are read on demand, since a mixture contains laws. */
export function shapeOf(node, root = node) {
  const { $ref, ...own } = node;
  if ($ref) return shapeOf({ ...root.$defs[$ref.split("/").pop()], ...own }, root);
  const { anyOf, ...rest } = node;
  const given = anyOf?.filter((choice) => choice.type !== "null");
  if (given?.length === 1) return shapeOf({ ...given[0], ...rest }, root);

  const child = (inner) => shapeOf(inner, root);
  const shape = {
    hint: node.description?.replaceAll("`", ""),
    fallback: node.default,
    example: node.examples?.[0],
  };
  if (node.discriminator) {
    const tag = node.discriminator.propertyName;
    const variants = node.oneOf.map(child).map((variant) => [variant.constants[tag], variant]);
    return { ...shape, kind: "union", tag, variants: new Map(variants) };
  }
  if (node.properties) {
    const labelled = ([name, inner]) => [name, { ...child(inner), label: fieldName(name, inner.title) }];
    const all = Object.entries(node.properties).filter(([, inner]) => !inner["x-hidden"]);
    return {
      ...shape,
      kind: "object",
      required: node.required ?? [],
      constants: Object.fromEntries(all.map(([name, inner]) => [name, inner.const])),
      fields: () => new Map(all.filter(([, inner]) => !("const" in inner)).map(labelled)),
    };
  }
  if (node.enum) return { ...shape, kind: "choice", choices: node.enum, labels: node["x-labels"] };
  if (node.type === "boolean") return { ...shape, kind: "flag" };
  if (node.type === "array") {
    // A route's steps nest, and each is a name or an object.
    if (node.items.anyOf?.some((choice) => choice.$ref)) return { ...shape, kind: "json" };
    const item = child(node.items);
    const kind = { union: "components", list: "matrix" }[item.kind] ?? "list";
    return { ...shape, kind, item, dimension: item.dimension };
  }
  if (node.type === "object") {
    const item = child(node.additionalProperties);
    return { ...shape, kind: item.kind === "object" ? "parts" : "pairs", item, dimension: item.dimension };
  }
  const whole = node.type === "integer";
  return { ...shape, kind: "number", whole, most: node.maximum, dimension: node["x-dimension"] };
}

/** The fields of an object, of the variant of a union that `value` is, or the parts that `value` names. */
export function fieldsOf(shape, value) {
  if (shape?.kind === "parts") {
    return new Map(Object.keys(value ?? {}).map((name) => [name, { ...shape.item, label: name }]));
  }
  const object = shape?.kind === "union" ? shape.variants.get(value?.[shape.tag]) : shape;
  return object?.kind === "object" ? object.fields() : new Map();
}

/** The name of a dotted path into `value`: the labels of the fields on the way, as in "Setup time, mean". */
export function pathName(shape, value, path) {
  const labels = path.split(".").map((name) => {
    [shape, value] = [fieldsOf(shape, value).get(name), value?.[name]];
    return shape?.label ?? fieldName(name);
  });
  return capitalized(labels.join(", ").toLowerCase());
}

/** The numbers that can be varied, by dotted path: those in use, and the system's own whole options. */
export function numericFields(shape, value, prefix = "") {
  if (!value) return new Map();
  return new Map(
    [...fieldsOf(shape, value)].flatMap(([name, field]) => {
      if (field.kind !== "number") return [...numericFields(field, value[name], `${prefix}${name}.`)];
      const inUse = name in value || (field.whole && !prefix);
      return inUse ? [[prefix + name, { ...field, value: value[name] ?? field.fallback }]] : [];
    }),
  );
}

/** Sets the field at a dotted path. A path that leads nowhere is left alone. */
export function setField(system, path, value) {
  const names = path.split(".");
  const last = names.pop();
  const parent = names.reduce(
    (node, name) => (node && Object.hasOwn(node, name) ? node[name] : null),
    system,
  );
  if (parent && typeof parent === "object") parent[last] = value;
}
