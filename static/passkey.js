// Runs the WebAuthn ceremony that a button holds, and posts the result in the button's form.
{
  /** @param {string} text */
  const toBytes = (text) =>
    Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));

  /** @param {ArrayBuffer} bytes */
  const toText = (bytes) =>
    btoa(String.fromCharCode(...new Uint8Array(bytes)))
      .replaceAll("+", "-")
      .replaceAll("/", "_")
      .replaceAll("=", "");

  /** @param {string} json */
  const perform = async (json) => {
    const publicKey = JSON.parse(json, (key, value) =>
      key === "challenge" ? toBytes(value) : value,
    );
    const { user, excludeCredentials, allowCredentials } = publicKey;
    for (const item of [user ?? [], excludeCredentials ?? [], allowCredentials ?? []].flat()) {
      item.id = toBytes(item.id);
    }
    const credential = await navigator.credentials[user ? "create" : "get"]({ publicKey });
    if (!(credential instanceof PublicKeyCredential)) throw new Error("no credential");
    const parts = ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]
      .map((name) => [name, Reflect.get(credential.response, name)])
      .filter(([, bytes]) => bytes)
      .map(([name, bytes]) => [name, toText(bytes)]);
    const { id, type } = credential;
    return JSON.stringify({ id, rawId: id, type, response: Object.fromEntries(parts), extensions: {} });
  };

  const button = document.querySelector("button[data-passkey]");
  if (button instanceof HTMLButtonElement && button.form) {
    const { form } = button;
    button.addEventListener("click", async () => {
      try {
        form.credential.value = await perform(button.dataset.passkey ?? "");
        form.submit();
      } catch {
        form.querySelector("[role=alert]")?.removeAttribute("hidden");
      }
    });
  }
}
