# frozen_string_literal: true

# Calls ruby-saml once. scripted.py describes the input and output.
require 'json'
require 'onelogin/ruby-saml'

OneLogin::RubySaml::Logging.logger = Logger.new($stderr)

def settings_from(input)
  binding = OneLogin::RubySaml::Utils::BINDINGS.fetch(input['binding'].to_sym)
  settings = OneLogin::RubySaml::IdpMetadataParser.new.parse(input['idp_metadata'], sso_binding: [binding])
  # The parser copies the IdP's first NameID format, which the library by itself does not ask for.
  settings.name_identifier_format = nil
  settings.sp_entity_id = input['entity_id']
  settings.assertion_consumer_service_url = input['acs_url']
  settings.private_key = input['key']
  settings.certificate = input['certificate']
  settings.security[:authn_requests_signed] = !input['key'].nil?
  settings.security[:want_assertions_encrypted] = input['decrypts']
  settings
end

def request(settings, input)
  message = OneLogin::RubySaml::Authrequest.new
  relay_state = { 'RelayState' => input['relay_state'] }
  return { id: message.uuid, url: message.create(settings, relay_state) } if input['binding'] == 'redirect'

  { id: message.uuid, url: settings.idp_sso_service_url, fields: message.create_params(settings, relay_state) }
end

def consume(settings, input)
  response = OneLogin::RubySaml::Response.new(
    input['form']['SAMLResponse'], settings: settings, matches_request_id: input['request_id']
  )
  return { report: response.errors.join("\n") } unless response.is_valid?

  { name_id: response.name_id, name_id_format: response.name_id_format, attributes: response.attributes.all }
end

input = JSON.parse($stdin.read)
settings = settings_from(input)
result =
  case ARGV.first
  when 'metadata' then { xml: OneLogin::RubySaml::Metadata.new.generate(settings) }
  when 'request' then request(settings, input)
  when 'consume' then consume(settings, input)
  end
puts JSON.generate(result)
