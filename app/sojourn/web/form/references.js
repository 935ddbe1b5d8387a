// Keeps routes, sweeps, searches and timelines in step with the names of classes and stations.

/** A copy in which one key has another name, in the same place. With the name null it is left out. */
export const renamed = (object, from, to) =>
  Object.fromEntries(
    Object.entries(object).flatMap(([key, value]) =>
      key !== from ? [[key, value]] : to === null ? [] : [[to, value]],
    ),
  );

/** The lists of steps that a step holds. */
const routesIn = (step) =>
  [
    step.calls,
    step.repeat,
    ...(step.parallel ?? []),
    ...(step.choose ?? []).map(({ route }) => route),
  ].filter(Boolean);

/** What a removed station called is still done, in its place. */
function followInRoute(steps, from, to) {
  const followed = steps.flatMap((step) => {
    if (typeof step === "string") return step === from ? (to ?? []) : step;
    for (const inner of routesIn(step)) followInRoute(inner, from, to);
    if (step.visit !== from) return step;
    return to === null ? (step.calls ?? []) : { ...step, visit: to };
  });
  steps.splice(0, steps.length, ...followed);
}

/** Passes each path that a sweep or a search names through `follow`, which gives the new one or null. */
export function followPaths(state, follow) {
  const keys = (object) =>
    Object.fromEntries(
      Object.entries(object)
        .map(([path, value]) => [follow(path), value])
        .filter(([path]) => path !== null),
    );
  const isEmpty = (object) => !Object.keys(object).length;
  const { sweep, optimize: search } = state;
  // A question that has lost all of its fields or measures starts afresh.
  if (sweep) {
    sweep.vary = keys(sweep.vary);
    sweep.measures = sweep.measures.map(follow).filter((name) => name !== null);
    if (isEmpty(sweep.vary) || isEmpty(sweep.measures)) state.sweep = null;
  }
  if (search) {
    const direction = search.maximize ? "maximize" : "minimize";
    search.vary = keys(search.vary);
    search[direction] = keys(search[direction]);
    search.subject_to = search.subject_to
      .map((constraint) => ({ ...constraint, measure: follow(constraint.measure) }))
      .filter(({ measure }) => measure !== null);
    if (isEmpty(search.vary) || isEmpty(search[direction])) state.optimize = null;
  }
}

/** Follows a class or a station from one name to another, or to null if it is removed. */
export function followPart(state, group, from, to) {
  const prefix = `${group}.${from}.`;
  followPaths(state, (path) => {
    if (!path.startsWith(prefix)) return path;
    return to === null ? null : `${group}.${to}.${path.slice(prefix.length)}`;
  });
  for (const interval of state.timeline?.intervals ?? []) {
    if (interval[group]) interval[group] = renamed(interval[group], from, to);
  }
  if (group !== "stations") return;
  for (const { route } of [state.system, ...Object.values(state.system.classes ?? {})]) {
    if (route) followInRoute(route, from, to);
  }
}
