// Reads a model's JSON schema as the few kinds of field that the form can draw.

import { uncapitalized } from "../core/format.js";
import { fieldName, inPart, ofPart } from "../core/words.js";

/** A schema node as {kind, hint, ...}. Children are read on demand, since a mixture contains laws. */
export function shapeOf(node, root = node) {
  const { $ref, ...own } = node;
  if ($ref) return shapeOf({ ...root.$defs[$ref.split("/").pop()], ...own }, root);
  const { anyOf, ...rest } = node;
  const given = anyOf?.filter((choice) => choice.type !== "null");
  if (given?.length === 1) return shapeOf({ ...given[0], ...rest }, root);

  const child = (inner) => shapeOf(inner, root);
  const shape = { hint: node.description, fallback: node.default, example: node.examples?.[0] };
  if (node.discriminator) {
    const tag = node.discriminator.propertyName;
    const variants = node.oneOf.map(child).map((variant) => [variant.constants[tag], variant]);
    return { ...shape, kind: "union", tag, variants: new Map(variants) };
  }
  if (node.properties) {
    const labelled = ([name, inner]) => [name, { ...child(inner), label: fieldName(name, inner.title) }];
    const all = Object.entries(node.properties).filter(([, inner]) => !inner["x-hidden"]);
    let fields;
    return {
      ...shape,
      kind: "object",
      required: node.required ?? [],
      constants: Object.fromEntries(all.map(([name, inner]) => [name, inner.const])),
      fields: () => (fields ??= new Map(all.filter(([, inner]) => !("const" in inner)).map(labelled))),
    };
  }
  if (node.enum) return { ...shape, kind: "choice", choices: node.enum, labels: node["x-labels"] };
  if (node.type === "boolean") return { ...shape, kind: "flag" };
  if (node.type === "array") {
    // A route's steps nest, and each is a name or an object.
    const step = node.items.anyOf?.find((choice) => choice.$ref);
    if (step) return { ...shape, kind: "route", step: child(step) };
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

/** The fields of an object, of the variant of a union that `value` is, or the members that `value` names. */
export function fieldsOf(shape, value) {
  if (shape?.kind === "parts" || shape?.kind === "pairs") {
    return new Map(Object.keys(value ?? {}).map((name) => [name, { ...shape.item, label: name }]));
  }
  const object = shape?.kind === "union" ? shape.variants.get(value?.[shape.tag]) : shape;
  return object?.kind === "object" ? object.fields() : new Map();
}

/** The name of a dotted path into `value`: the labels of the fields on the way, as in "Setup time, mean". */
export function pathName(shape, value, path) {
  const labels = path.split(".").flatMap((name) => {
    [shape, value] = [fieldsOf(shape, value).get(name), value?.[name]];
    // "Keep-alive time, value" and "Service time, percentiles, p99" say no more than the shorter names.
    return name === "value" || shape?.kind === "pairs" ? [] : [shape?.label ?? fieldName(name)];
  });
  const joined = ([first = "", ...rest]) => [first, ...rest.map(uncapitalized)].join(", ");
  const [part] = inPart(path) ?? [];
  return part ? ofPart(part, joined(labels.slice(2))) : joined(labels);
}

/** The numbers that can be varied, by dotted path: those in use, and the whole options of the system or a part. */
export function numericFields(shape, value, prefix = "", withOptions = true) {
  if (!value) return new Map();
  return new Map(
    [...fieldsOf(shape, value)].flatMap(([name, field]) => {
      if (field.kind !== "number")
        return [...numericFields(field, value[name], `${prefix}${name}.`, shape.kind === "parts")];
      const inUse = Object.hasOwn(value, name) || (field.whole && withOptions);
      // A dot in a name, as in p99.9, would be read as a step of the path.
      const isNameable = inUse && !name.includes(".");
      return isNameable ? [[prefix + name, { ...field, value: value[name] ?? field.fallback }]] : [];
    }),
  );
}

/** Whether a model is a pool of servers, which is what a timeline plays. */
export const isPool = (model) => model.service_level && "servers" in model.schema.properties;
