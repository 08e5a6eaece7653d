<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config">
  <OutOfProcess logger="/etc/shibboleth/console.logger"/>
  <InProcess logger="/etc/shibboleth/console.logger"/>
  <UnixListener address="$folder/shibd.socket"/>

  <!-- Without TLS, it resolves no artifact unless requireConfidentiality is off. -->
  <ApplicationDefaults entityID="$entity_id" requireConfidentiality="false" $signing>
    <Sessions handlerSSL="false" cookieProps="http" relayState="ss:mem" redirectLimit="exact">
      <SSO entityID="$idp_entity_id" outgoingBindings="$request_binding">SAML2</SSO>
      <Logout asynchronous="$asynchronous">SAML2 Local</Logout>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false"/>
    </Sessions>
    <Errors supportContact="admin@example.org"/>
    <MetadataProvider type="XML" $metadata_source validate="true"/>
    <AttributeExtractor type="XML">
      <Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map"
                  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
        <Attribute id="nameid" name="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent">
          <AttributeDecoder xsi:type="NameIDAttributeDecoder" formatter="$$Format $$Name"/>
        </Attribute>
        <Attribute id="subject_id" name="urn:oasis:names:tc:SAML:attribute:subject-id">
          <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
        </Attribute>
        <Attribute id="pairwise_id" name="urn:oasis:names:tc:SAML:attribute:pairwise-id">
          <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
        </Attribute>
        <Attribute id="targeted_id" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.10">
          <AttributeDecoder xsi:type="NameIDAttributeDecoder"
                            formatter="$$NameQualifier!$$SPNameQualifier!$$Name"/>
        </Attribute>
        $attributes
      </Attributes>
    </AttributeExtractor>
    <!-- As in the stock policy, an identifier must be in the IdP's scope or name both parties. -->
    <AttributeFilter type="XML">
      <AttributeFilterPolicyGroup xmlns="urn:mace:shibboleth:2.0:afp"
                                  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
        <AttributeFilterPolicy>
          <PolicyRequirementRule xsi:type="ANY"/>
          <AttributeRule attributeID="subject_id">
            <PermitValueRule xsi:type="ScopeMatchesShibMDScope"/>
          </AttributeRule>
          <AttributeRule attributeID="pairwise_id">
            <PermitValueRule xsi:type="ScopeMatchesShibMDScope"/>
          </AttributeRule>
          <AttributeRule attributeID="targeted_id">
            <PermitValueRule xsi:type="NameIDQualifierString"/>
          </AttributeRule>
          <AttributeRule attributeID="*" permitAny="true"/>
        </AttributeFilterPolicy>
      </AttributeFilterPolicyGroup>
    </AttributeFilter>
    <CredentialResolver type="File" key="$key" certificate="$certificate"/>
  </ApplicationDefaults>

  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
  <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
</SPConfig>
