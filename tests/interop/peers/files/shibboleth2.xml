<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config">
  <OutOfProcess logger="/etc/shibboleth/console.logger"/>
  <InProcess logger="/etc/shibboleth/console.logger"/>
  <UnixListener address="$folder/shibd.socket"/>

  <!-- Without TLS, it resolves no artifact unless requireConfidentiality is off. -->
  <ApplicationDefaults entityID="$entity_id" requireConfidentiality="false" $signing>
    <Sessions handlerSSL="false" cookieProps="http" relayState="ss:mem" redirectLimit="exact">
      <SSO entityID="$idp_entity_id" outgoingBindings="$request_binding">SAML2</SSO>
      <Logout>SAML2 Local</Logout>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false"/>
    </Sessions>
    <Errors supportContact="admin@example.org"/>
    <MetadataProvider type="XML" path="$folder/idp.xml" validate="true"/>
    <AttributeExtractor type="XML">
      <Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map"
                  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
        <Attribute id="nameid" name="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent">
          <AttributeDecoder xsi:type="NameIDAttributeDecoder" formatter="$$Format $$Name"/>
        </Attribute>
        $attributes
      </Attributes>
    </AttributeExtractor>
    <CredentialResolver type="File" key="$key" certificate="$certificate"/>
  </ApplicationDefaults>

  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
  <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
</SPConfig>
