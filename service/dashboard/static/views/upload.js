// From files to a stream: say what they hold, see how they are read, then store them.

import { call, get, path } from "../api.js";
import { fill, h } from "../dom.js";
import { counted, words } from "../format.js";
import { go } from "../router.js";
import {
  action,
  card,
  dropZone,
  errorNotice,
  field,
  heading,
  region,
  select,
  warningsOf,
} from "../widgets.js";
import { optionFields, readingCard } from "./reading.js";

const KINDS = ["prices", "log_returns", "simple_returns", "levels", "uniforms"].map((kind) => [
  kind,
  words(kind),
]);
const UNITS = [
  ["decimal", "decimal (1% is 0.01)"],
  ["percent", "percent (1% is 1)"],
];

let dropped = null;

export function startUpload(files) {
  dropped = files;
  go("/upload");
}

/** A dry run needs a stream, so one is made for it, and removed again if it stays empty. */
class Draft {
  made = null;

  constructor(streams) {
    this.existing = new Map(streams.map((stream) => [stream.name, stream]));
  }

  async prepare(name, settings) {
    if (this.made !== name) await this.discard();
    if (this.existing.has(name)) return;
    await call("PUT", path`/streams/${name}`, { body: settings });
    this.made = name;
  }

  async discard() {
    if (this.made === null) return;
    const route = path`/streams/${this.made}`;
    this.made = null;
    try {
      if ((await get(route)).rows === 0) await call("DELETE", route);
    } catch {
      // Deleting takes an admin key, and an empty stream does no harm.
    }
  }
}

function freeName(file, existing) {
  const stem = file.name.replace(/(\.[a-z]{2,7})+$/, "").slice(0, 90) || "book";
  let name = stem;
  for (let copy = 2; existing.has(name); copy++) name = `${stem}-${copy}`;
  return name;
}

class Upload {
  options = {};
  assetKinds = new Map();
  queue = Promise.resolve();
  result = region("Reading…");

  constructor(files, draft, streamName) {
    Object.assign(this, { files, draft });
    const recheck = () => this.check();
    const zones = h(
      "datalist",
      { id: "zones" },
      ["UTC", ...Intl.supportedValuesOf("timeZone")].map((value) => h("option", { value })),
    );
    this.name = h("input", { value: streamName ?? freeName(files[0], draft.existing), onchange: recheck });
    this.kind = select(KINDS, "prices", recheck);
    this.unit = select(UNITS, "decimal", recheck);
    this.timezone = h("input", { value: "UTC", onchange: recheck });
    this.timezone.setAttribute("list", "zones");
    this.settings = h(
      "div.fields",
      field("Stream name", this.name, "New, or one to add to."),
      field("The values are", this.kind, "Levels may be zero or negative."),
      field("Unit of returns", this.unit),
      field("Time zone", this.timezone, "Of times that have no offset."),
      zones,
    );
  }

  async draw() {
    this.fields = await optionFields((name, value) => {
      this.options[name] = value;
      this.check();
    });
    this.asked = h("div.fields");
    const more = h(
      "details",
      h("summary.muted", "Reading options"),
      h("div.fields", [...this.fields.values()]),
    );
    this.check();
    return [
      card(this.files.map((file) => file.name).join(", "), null, this.settings, this.asked, more),
      this.result,
    ];
  }

  send(name, query) {
    const body = new FormData();
    for (const file of this.files) body.append("file", file);
    return call("POST", path`/streams/${name}/observations`, { body, query: { ...this.options, ...query } });
  }

  /** Checks run one after another, since each may redefine the stream that the last one reads into. */
  check() {
    this.result.load(() => (this.queue = this.queue.catch(() => {}).then(() => this.dryRun())));
  }

  async dryRun() {
    const name = this.name.value;
    if (!name) throw new Error("Give the stream a name.");
    const existing = this.draft.existing.get(name);
    for (const setting of ["kind", "unit", "timezone"]) {
      this[setting].disabled = Boolean(existing);
      if (existing) this[setting].value = existing[setting];
    }
    const [kind, unit, timezone] = [this.kind.value, this.unit.value, this.timezone.value];
    await this.draft.prepare(name, {
      kind,
      unit,
      timezone,
      asset_kinds: Object.fromEntries(this.assetKinds),
    });
    let receipt;
    try {
      receipt = await this.send(name, { dry_run: true, overwrite: true });
    } catch (error) {
      const asked = this.fields.get(error.parameter);
      if (asked && asked.parentNode !== this.asked) this.asked.append(asked);
      return [
        errorNotice(error),
        asked && h("p.muted", `Answer in the field “${words(error.parameter)}” above.`),
      ];
    }
    const indices = receipt.report.assets.filter(
      (asset) => /^\W?VIX/i.test(asset) && !this.assetKinds.has(asset),
    );
    if (!existing && indices.length && kind === "prices") {
      for (const asset of indices) this.assetKinds.set(asset, "levels");
      return this.dryRun();
    }
    return [warningsOf([receipt]), readingCard(receipt, timezone), this.storeCard(receipt, existing)];
  }

  storeCard(receipt, existing) {
    const name = receipt.stream;
    const trouble = h("div.stack");
    const overwrite = receipt.cells_overwritten > 0;
    const label = overwrite
      ? `Store, and replace ${counted(receipt.cells_overwritten, "differing cell")}`
      : `Store ${counted(receipt.rows_received, "row")}`;
    const store = action("button.primary", label, trouble, async () => {
      // A setting has changed since this preview, so its successor must be seen first.
      if (this.result.classList.contains("busy")) return;
      await this.send(name, { overwrite });
      this.draft.made = null;
      go(path`/streams/${name}`);
    });
    const kindField = (asset) =>
      field(
        asset,
        select(KINDS, this.assetKinds.get(asset) ?? this.kind.value, (kind) => {
          this.assetKinds.set(asset, kind);
          this.check();
        }),
      );
    const sentence = existing
      ? `This adds ${counted(receipt.cells_added, "cell")} to ${existing.name}, which has ${counted(receipt.cells_unchanged, "cell")} of the upload already.`
      : "Prices are modelled as log returns. An index that cannot be held, such as VIX, should be levels.";
    const kinds = !existing && h("div.fields.kinds.bounded", receipt.report.assets.map(kindField));
    return card(
      existing ? "What changes" : "What each asset is",
      sentence,
      kinds,
      trouble,
      h("div.actions", store),
    );
  }
}

export async function uploadView(page) {
  const draft = new Draft((await get("/streams", { limit: 10000 }, page.signal)).items);
  page.signal.addEventListener("abort", () => draft.discard());
  const work = h("div.stack");
  const open = async (files) => {
    zone.classList.add("slim");
    fill(work, await new Upload(files, draft, page.query.stream).draw().catch(errorNotice));
  };
  const zone = dropZone(open);
  page.show("Add data", heading("Add data", "Files for separate assets are merged by time."), zone, work);
  if (dropped) open(dropped);
  dropped = null;
}
