# Weft for OpenWrt's SDK. Copy this folder to package/weft, then: make package/weft/compile
# The JavaScript is bundled already, so only the addon is compiled.
include $(TOPDIR)/rules.mk

PKG_NAME:=weft
PKG_VERSION:=@VERSION@
PKG_RELEASE:=@RELEASE@
PKG_LICENSE:=MIT
PKG_MAINTAINER:=@MAINTAINER@

include $(INCLUDE_DIR)/package.mk

WEFT_ADDON:=weft-linux-$(if $(CONFIG_aarch64),arm64,$(if $(CONFIG_arm),arm,x64)).node

define Package/weft
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Encrypted, self-healing IPv6 mesh
  DEPENDS:=@(aarch64||arm||x86_64) @IPV6 @DEPENDS@
  USERID:=weft:weft
endef

define Package/weft/description
  @DESCRIPTION@
endef

define Package/weft/conffiles
/etc/config/weft
endef

define Build/Compile
	$(TARGET_CC) $(TARGET_CFLAGS) @ADDON_FLAGS@ \
		-I$(PKG_BUILD_DIR) -o $(PKG_BUILD_DIR)/$(WEFT_ADDON) \
		$(addprefix $(PKG_BUILD_DIR)/,@ADDON_SOURCES@) -lgcc
endef

define Package/weft/install
	$(CP) ./files/* $(1)/
	$(INSTALL_DATA) $(PKG_BUILD_DIR)/$(WEFT_ADDON) $(1)/usr/lib/weft/
endef

define Package/weft/postinst
#!/bin/sh
[ -n "$${IPKG_INSTROOT}" ] || /usr/lib/weft/installed
endef

define Package/weft/postrm
@POSTRM@
endef

$(eval $(call BuildPackage,weft))
