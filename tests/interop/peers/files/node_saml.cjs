// Calls node-saml once. scripted.py describes the input and output.
const { randomUUID } = require("node:crypto");
const { readFileSync } = require("node:fs");
const { SAML } = require("@node-saml/node-saml");

const input = JSON.parse(readFileSync(0, "utf8"));
const id = `_${randomUUID()}`;

const saml = new SAML({
  issuer: input.entity_id,
  callbackUrl: input.acs_url,
  entryPoint: input.idp_login_url,
  idpIssuer: input.idp_entity_id,
  idpCert: input.idp_certificate,
  privateKey: input.key ?? undefined,
  decryptionPvk: input.decrypts ? input.key : undefined,
  authnRequestBinding: input.binding === "post" ? "HTTP-POST" : "HTTP-Redirect",
  generateUniqueId: () => id,
});

const actions = {
  async metadata() {
    return { xml: saml.generateServiceProviderMetadata(input.decrypts ? input.certificate : null, input.certificate) };
  },

  async request() {
    if (input.binding === "post") {
      const fields = await saml.getAuthorizeMessageAsync(input.relay_state);
      return { id, url: input.idp_login_url, fields };
    }
    return { id, url: await saml.getAuthorizeUrlAsync(input.relay_state, undefined, {}) };
  },

  async consume() {
    let profile;
    try {
      ({ profile } = await saml.validatePostResponseAsync(input.form));
    } catch (error) {
      return { report: `${error.message} ${error.xmlStatus ?? ""}` };
    }
    // On its default settings the library leaves this comparison to the application.
    if ((profile.inResponseTo ?? null) !== input.request_id) {
      return { report: `in response to ${profile.inResponseTo}, not ${input.request_id}` };
    }
    const attributes = Object.entries(profile.attributes ?? {});
    return {
      name_id: profile.nameID,
      name_id_format: profile.nameIDFormat,
      attributes: Object.fromEntries(attributes.map(([name, values]) => [name, [values].flat()])),
    };
  },
};

actions[process.argv[2]]().then((result) => console.log(JSON.stringify(result)));
