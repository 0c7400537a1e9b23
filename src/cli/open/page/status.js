// What is going on, and what has been said. It lasts only as long as the page.

export const status = {
  /** The server's limits, and whether it has the network that finds subjects. */
  server: { extensions: [], mostMegabytes: Infinity, hasWeights: false },
  /** The progress of each kind of work that is going on. The first that has any is shown. */
  progress: { saving: null, adding: null, previewing: null },
  /** Whether the large photo is being tried in the other modes. */
  isSampling: false,
  /** Those of the latest preview that concern no one photo. */
  messages: [],
  /** What an average has learnt. */
  palettes: [],
  command: { text: "", advice: "" },
  /** The latest save: its request, that in words, its messages, and its files once it has them. */
  saved: null,
  /** The photos that can be put back, with the latest last. */
  removed: [],
};

/** Adds a `line` to `messages`, unless they say that already. */
export function tell(messages, line) {
  if (!messages.some(({ text }) => text === line.text)) {
    messages.push(line);
  }
}
