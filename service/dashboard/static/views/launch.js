// The form that starts a fit, a schedule or a backtest.

import { call, get, path, post } from "../api.js";
import { h } from "../dom.js";
import { go } from "../router.js";
import { action, card, countInput, field, inlineField, numberOf, select } from "../widgets.js";

const MANY_ASSETS = 24;
const ORDERS = [
  [2, "2: differs by pair"],
  ["auto", "auto: compare 0, 1 and 2"],
  [0, "0: symmetric"],
  [1, "1: one direction"],
  [3, "3"],
  [4, "4"],
];

/** `holdable` lists the assets that a portfolio can hold. */
export function launchCard(stream, holdable) {
  const trouble = h("div.stack");
  const boxes = stream.assets.map((value) => h("input", { type: "checkbox", value, checked: true }));
  const q = select(ORDERS, 2);
  const dependence = select(
    [
      ["dynamic", "dynamic: moves with each row"],
      ["constant", "constant"],
    ],
    stream.kind === "uniforms" ? "constant" : "dynamic",
  );
  const family = select(
    [
      ["t", "t: heavy tails"],
      ["normal", "normal"],
    ],
    "t",
  );
  const [window, chains, warmup, draws] = ["the newest 1,040", "4", "automatic", "until converged"].map(
    (placeholder) => countInput("", { placeholder }),
  );
  const [every, step] = [countInput(26), countInput(260)];
  const interval = h("input", { placeholder: stream.interval ?? "as stored", size: 8 });
  const name = h("input", { value: stream.name });

  const assets = () => boxes.filter((box) => box.checked).map((box) => box.value);
  const model = () => ({
    q: q.value === "auto" ? "auto" : Number(q.value),
    family: family.value,
    dependence: dependence.value,
  });
  const request = () => {
    if (!assets().length) throw new Error("Choose at least one asset.");
    const sampler = { chains: numberOf(chains), warmup: numberOf(warmup), draws: numberOf(draws) };
    const rows = { window: numberOf(window), interval: interval.value.trim() || undefined };
    return { stream: stream.name, assets: assets(), ...rows, sampler };
  };

  const fit = action("button.primary", "Start the fit", trouble, async () => {
    go(path`/fits/${(await post("/fits", { ...request(), model: model() })).id}`);
  });
  const schedule = action("button", "Create the schedule", trouble, async () => {
    const { items } = await get("/schedules", { limit: 10000 });
    if (!name.value || items.some((each) => each.name === name.value))
      throw new Error("Give the schedule a name that no other has.");
    const body = { fit: { ...request(), model: model() }, every_observations: numberOf(every) };
    await call("PUT", path`/schedules/${name.value}`, { body });
    go(path`/schedules/${name.value}`);
  });
  const backtest = action("button", "Start the backtest", trouble, async () => {
    const held = assets().filter((asset) => holdable.includes(asset));
    const weights = held.length
      ? Object.fromEntries(held.map((asset) => [asset, 1 / held.length]))
      : undefined;
    const job = await post("/backtests", {
      ...request(),
      models: [model()],
      refit_every: numberOf(step),
      weights,
    });
    go(path`/backtests/${job.id}`);
  });
  const tally = h("span");
  const count = () => (tally.textContent = `${assets().length} of ${boxes.length} chosen`);
  const chips = h(
    boxes.length > MANY_ASSETS ? "div.chips.bounded" : "div.chips",
    { onchange: count },
    boxes.map((box) => h("label", box, " ", box.value)),
  );
  const narrow = () =>
    boxes.forEach(
      (box) => (box.parentNode.hidden = !box.value.toLowerCase().includes(search.value.toLowerCase())),
    );
  const search = h("input.finder", { type: "search", oninput: narrow });
  const tickShown = (checked) => {
    for (const box of boxes) if (!box.parentNode.hidden) box.checked = checked;
    count();
  };
  const tickAll = (label, checked) =>
    h("button", { type: "button", onclick: () => tickShown(checked) }, label);
  count();
  const fold = (title, ...content) => h("details", h("summary.muted", title), content);

  return card(
    "Fit a model",
    "Choose the assets. The more there are, the longer a fit takes.",
    h(
      "form.stack",
      { onsubmit: (event) => event.preventDefault() },
      boxes.length > 4 &&
        h(
          "div.inline",
          boxes.length > MANY_ASSETS && inlineField("Find", search),
          tickAll("All", true),
          tickAll("None", false),
          tally,
        ),
      chips,
      h(
        "div.actions",
        field("Asymmetry (q)", q),
        field("Dependence", dependence),
        field("Family", family),
        field("Rows", window),
        field("Bar length", interval),
        fit,
      ),
      trouble,
      fold(
        "Sampler",
        h("div.actions", field("Chains", chains), field("Warm-up", warmup), field("Draws a chain", draws)),
      ),
      fold(
        "Refit it on a schedule",
        h("div.actions", field("Schedule name", name), field("New rows between refits", every), schedule),
      ),
      fold(
        "Backtest it against the t copula, with equal weights",
        h("div.actions", field("Rows forecast from each fit", step), backtest),
      ),
    ),
  );
}
